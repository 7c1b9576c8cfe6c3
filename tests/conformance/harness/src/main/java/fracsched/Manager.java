package fracsched;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayDeque;
import java.util.HashMap;
import java.util.Map;
import java.util.Queue;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.metrics2.lib.DefaultMetricsSystem;
import org.apache.hadoop.security.Groups;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.yarn.api.records.ApplicationSubmissionContext;
import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.apache.hadoop.yarn.event.Dispatcher;
import org.apache.hadoop.yarn.event.Event;
import org.apache.hadoop.yarn.event.EventHandler;
import org.apache.hadoop.yarn.exceptions.YarnException;
import org.apache.hadoop.yarn.server.resourcemanager.RMAppManager;
import org.apache.hadoop.yarn.server.resourcemanager.ResourceManager;
import org.apache.hadoop.yarn.server.resourcemanager.amlauncher.AMLauncherEvent;
import org.apache.hadoop.yarn.server.resourcemanager.amlauncher.ApplicationMasterLauncher;
import org.apache.hadoop.yarn.server.resourcemanager.recovery.NullRMStateStore;
import org.apache.hadoop.yarn.server.resourcemanager.recovery.RMStateStoreEvent;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.AbstractYarnScheduler;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.QueueMetrics;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.ResourceScheduler;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.event.SchedulerEvent;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.event.SchedulerEventType;
import org.apache.hadoop.yarn.util.Clock;
import org.apache.hadoop.yarn.util.resource.ResourceUtils;

/**
 * Hadoop's ResourceManager, initialised but never started: it binds no socket and runs no thread
 * that decides anything. Its events wait in one queue until {@link #drain} handles them.
 */
final class Manager extends ResourceManager {
  private static final String PACKAGE = "org.apache.hadoop.yarn.server.resourcemanager.scheduler.";
  private static final Map<String, String> SCHEDULERS = Map.of(
      "fifo", "fifo.FifoScheduler",
      "fair", "fair.FairScheduler",
      "capacity", "capacity.CapacityScheduler");
  private static final Configuration DEFAULTS = defaults();

  /** The time in seconds. */
  double now;
  final Clock clock = () -> (long) (now * 1000);
  private final Queue<Runnable> events = new ArrayDeque<>();
  private Applications applications;

  private static Configuration defaults() {
    DefaultMetricsSystem.setMiniClusterMode(true);
    Configuration flat = new Configuration(false);
    // Hadoop copies and scans its properties again and again, so only YARN's defaults are kept.
    new YarnConfiguration().getPropsWithPrefix("yarn.")
        .forEach((name, value) -> flat.set("yarn." + name, value));
    flat.set("yarn.resourcemanager.hostname", "127.0.0.1");
    flat.set("hadoop.security.group.mapping", "org.apache.hadoop.security.NullGroupsMapping");
    return flat;
  }

  /** Load a scenario's configuration, and say whether Hadoop takes it. */
  boolean accepts(Scenario scenario, Path folder) throws IOException {
    Configuration conf = new Configuration(DEFAULTS);
    conf.set(YarnConfiguration.RM_SCHEDULER, PACKAGE + SCHEDULERS.get(scenario.scheduler));
    if (scenario.allocations != null) {
      Path file = Files.writeString(folder.resolve("fair-scheduler.xml"), scenario.allocations);
      conf.set("yarn.scheduler.fair.allocation.file", file.toAbsolutePath().toString());
    }
    scenario.properties.forEach(conf::set);
    QueueMetrics.clearQueueMetrics();
    DefaultMetricsSystem.shutdown();
    Groups.getUserToGroupsMappingServiceWithLoadedConfiguration(conf);
    try {
      ResourceUtils.resetResourceTypes(conf); // or the first minimum allocation would stay
      init(conf);
    } catch (RuntimeException refusal) {
      return false;
    }
    rmContext.getContainerTokenSecretManager().rollMasterKey();
    rmContext.getNMTokenSecretManager().rollMasterKey();
    Store store = new Store();
    store.setRMDispatcher(rmContext.getDispatcher());
    rmContext.setStateStore(store);
    rmContext.getAMRMTokenSecretManager().start();
    return true;
  }

  void submit(ApplicationSubmissionContext context, String user) {
    applications.submit(context, user);
    drain();
  }

  void send(Event<?> event) {
    rmContext.getDispatcher().getEventHandler().handle(event);
    drain();
  }

  void drain() {
    while (!events.isEmpty()) {
      events.remove().run();
    }
  }

  AbstractYarnScheduler<?, ?> yarn() {
    return (AbstractYarnScheduler<?, ?>) scheduler;
  }

  @Override
  protected ResourceScheduler createScheduler() {
    ResourceScheduler made = super.createScheduler();
    ((AbstractYarnScheduler<?, ?>) made).setClock(clock);
    return made;
  }

  @Override
  protected EventHandler<SchedulerEvent> createSchedulerEventDispatcher() {
    return event -> {
      if (event.getType() == SchedulerEventType.APP_ATTEMPT_ADDED) {
        Ties.awaitNextMillisecond();
      }
      scheduler.handle(event);
    };
  }

  @Override
  protected RMAppManager createRMAppManager() {
    applications = new Applications();
    return applications;
  }

  @Override
  protected ApplicationMasterLauncher createAMLauncher() {
    return new ApplicationMasterLauncher(rmContext) {
      @Override
      public void handle(AMLauncherEvent event) {
        // The masters are played by the class Master.
      }

      @Override
      protected void serviceStop() {
        // It was never started.
      }
    };
  }

  @Override
  @SuppressWarnings({"rawtypes", "unchecked"}) // as Hadoop declares them
  protected Dispatcher createDispatcher() {
    Map<Class<?>, EventHandler> handlers = new HashMap<>();
    return new Dispatcher() {
      @Override
      public EventHandler<Event> getEventHandler() {
        return event ->
            events.add(() -> handlers.get(event.getType().getDeclaringClass()).handle(event));
      }

      @Override
      public void register(Class<? extends Enum> type, EventHandler handler) {
        handlers.put(type, handler);
      }
    };
  }

  private final class Store extends NullRMStateStore {
    @Override
    protected EventHandler<RMStateStoreEvent> getRMStateStoreEventHandler() {
      return event -> events.add(() -> handleStoreEvent(event));
    }
  }

  private final class Applications extends RMAppManager {
    Applications() {
      super(rmContext, scheduler, masterService, applicationACLsManager, getConfig());
    }

    void submit(ApplicationSubmissionContext context, String user) {
      try {
        submitApplication(context, clock.getTime(),
            UserGroupInformation.createRemoteUser(user));
      } catch (YarnException rejection) {
        // The application has no attempt, by which the caller knows.
      }
    }
  }
}
