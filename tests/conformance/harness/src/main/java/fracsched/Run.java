package fracsched;

import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.net.NodeBase;
import org.apache.hadoop.yarn.api.records.ApplicationAttemptId;
import org.apache.hadoop.yarn.api.records.ApplicationId;
import org.apache.hadoop.yarn.api.records.ApplicationSubmissionContext;
import org.apache.hadoop.yarn.api.records.Container;
import org.apache.hadoop.yarn.api.records.ContainerId;
import org.apache.hadoop.yarn.api.records.ContainerLaunchContext;
import org.apache.hadoop.yarn.api.records.ContainerState;
import org.apache.hadoop.yarn.api.records.ContainerStatus;
import org.apache.hadoop.yarn.api.records.NodeId;
import org.apache.hadoop.yarn.api.records.Priority;
import org.apache.hadoop.yarn.api.records.Resource;
import org.apache.hadoop.yarn.server.api.records.NodeHealthStatus;
import org.apache.hadoop.yarn.server.api.records.NodeStatus;
import org.apache.hadoop.yarn.server.resourcemanager.monitor.capacity.ProportionalCapacityPreemptionPolicy;
import org.apache.hadoop.yarn.server.resourcemanager.rmapp.RMApp;
import org.apache.hadoop.yarn.server.resourcemanager.rmapp.RMAppEvent;
import org.apache.hadoop.yarn.server.resourcemanager.rmapp.RMAppEventType;
import org.apache.hadoop.yarn.server.resourcemanager.rmapp.attempt.RMAppAttemptEvent;
import org.apache.hadoop.yarn.server.resourcemanager.rmapp.attempt.RMAppAttemptEventType;
import org.apache.hadoop.yarn.server.resourcemanager.rmapp.attempt.event.RMAppAttemptRegistrationEvent;
import org.apache.hadoop.yarn.server.resourcemanager.rmcontainer.RMContainer;
import org.apache.hadoop.yarn.server.resourcemanager.rmcontainer.RMContainerEventType;
import org.apache.hadoop.yarn.server.resourcemanager.rmnode.RMNode;
import org.apache.hadoop.yarn.server.resourcemanager.rmnode.RMNodeImpl;
import org.apache.hadoop.yarn.server.resourcemanager.rmnode.RMNodeStartedEvent;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.ContainerUpdates;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.SchedulerNode;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.SchedulerUtils;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.capacity.CapacityScheduler;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.event.NodeUpdateSchedulerEvent;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.fair.FairScheduler;

/**
 * Plays one scenario. Each instant has these steps: tasks end, applications arrive, masters
 * follow their new targets, containers that were warned are killed, the scheduler's periodic work
 * is done, and nodes report.
 */
final class Run {
  /** With nothing running for so many seconds, the remaining applications wait for ever. */
  private static final double MAX_IDLE_SECONDS = 60;
  /** Preemption that goes round in circles is cut off here. */
  private static final double MAX_SECONDS = 1000;
  private static final int MASTER = -1;

  private record Held(Submitted owner, int stage, Scenario.Task task, int node, double end) {}

  private static final class Submitted {
    int position;
    Master master;
    RMApp application;
    /** The attempt whose master is running, if any. */
    ApplicationAttemptId attempt;
  }

  private final Scenario scenario;
  private final Manager manager;
  private final Configuration conf;
  private final List<RMNode> nodes = new ArrayList<>();
  private final List<Submitted> running = new ArrayList<>();
  private final Map<ContainerId, Held> held = new LinkedHashMap<>();
  private final TreeMap<Double, List<RMContainer>> warned = new TreeMap<>();
  private final double[] nextReport;
  private final boolean[] freed;
  private final double heartbeat;
  private ProportionalCapacityPreemptionPolicy monitor;
  private double period;
  private double nextPeriod = Double.POSITIVE_INFINITY;
  private int arrived;
  private final List<List<Object>> events = new ArrayList<>();
  private final List<String> queues = new ArrayList<>();

  Run(Scenario scenario, Manager manager) {
    this.scenario = scenario;
    this.manager = manager;
    conf = manager.getConfig();
    heartbeat = seconds("yarn.resourcemanager.nodemanagers.heartbeat-interval-ms", 1000);
    int count = scenario.nodes.size();
    nextReport = new double[count];
    freed = new boolean[count];
    for (int position = 0; position < count; position++) {
      register(position);
      // Phases are evenly spread, on a binary grid so that sums of times are exact.
      nextReport[position] = heartbeat * (((long) position << 20) / count) / (1 << 20);
    }
    if (manager.yarn() instanceof FairScheduler) {
      period = seconds("yarn.scheduler.fair.update-interval-ms", 500);
      nextPeriod = 0;
    } else if (manager.yarn() instanceof CapacityScheduler capacity
        && conf.getBoolean("yarn.resourcemanager.scheduler.monitor.enable", false)) {
      monitor =
          new ProportionalCapacityPreemptionPolicy(manager.getRMContext(), capacity, manager.clock);
      period = monitor.getMonitoringInterval() / 1000.0;
      nextPeriod = 0;
    }
  }

  /** Events are [time, "grant" or "kill", application, stage or -1 for the master, node]. */
  Map<String, Object> play() {
    double lastBusy = 0;
    while (arrived < scenario.applications.size() || !running.isEmpty()) {
      manager.now = nextInstant();
      if (arrived < scenario.applications.size()
          || held.values().stream().anyMatch(each -> each.task != null)
          || nextTarget() < Double.POSITIVE_INFINITY) {
        lastBusy = manager.now;
      }
      if (manager.now > Math.min(lastBusy + MAX_IDLE_SECONDS, MAX_SECONDS)) {
        break;
      }
      endTasks();
      submitArrivals();
      followTargets();
      killWarned();
      doPeriodicWork();
      report();
    }
    return Map.of("events", events, "queues", queues, "unfinished", running.size());
  }

  private double seconds(String key, long milliseconds) {
    return conf.getLong(key, milliseconds) / 1000.0;
  }

  private void register(int position) {
    Scenario.Node spec = scenario.nodes.get(position);
    NodeId id = Ties.node(position);
    RMNode node = new RMNodeImpl(id, manager.getRMContext(), id.getHost(), id.getPort(), 0,
        new NodeBase(id.getHost(), "/" + spec.rack), Resource.newInstance(spec.memory, spec.vcores),
        "3.4");
    nodes.add(node);
    manager.getRMContext().getRMNodes().put(id, node);
    NodeStatus status = NodeStatus.newInstance(
        id, 0, List.of(), List.of(), NodeHealthStatus.newInstance(true, "", 0), null, null, null);
    manager.send(new RMNodeStartedEvent(id, null, null, status));
    Ties.keepOrder(manager.yarn().getSchedulerNode(id));
  }

  private double nextInstant() {
    double next = warned.isEmpty() ? nextPeriod : Math.min(nextPeriod, warned.firstKey());
    for (double time : nextReport) {
      next = Math.min(next, time);
    }
    for (Held each : held.values()) {
      next = Math.min(next, each.end);
    }
    next = Math.min(next, nextTarget());
    boolean more = arrived < scenario.applications.size();
    return more ? Math.min(next, scenario.applications.get(arrived).arrival) : next;
  }

  private double nextTarget() {
    return running.stream().mapToDouble(each -> each.master.nextTarget(manager.now))
        .min().orElse(Double.POSITIVE_INFINITY);
  }

  /** Release the newest of any surplus containers, and ask for more or cancel requests. */
  private void followTargets() {
    List<ContainerId> ids = new ArrayList<>(held.keySet());
    Collections.reverse(ids);
    boolean due = false;
    for (Submitted owner : running) {
      double change = owner.master.nextTarget(Math.nextDown(manager.now));
      if (owner.attempt == null || change != manager.now) {
        continue;
      }
      due = true;
      for (ContainerId id : ids) {
        Held each = held.get(id);
        if (each != null && each.owner == owner && each.stage != MASTER && each.task == null
            && owner.master.surplus(each.stage, manager.now) > 0) {
          owner.master.countPooled(each.stage, -1);
          held.remove(id);
          freed[each.node] = true;
          manager.yarn().allocate(
              owner.attempt, List.of(), null, List.of(id), null, null, new ContainerUpdates());
          manager.drain();
        }
      }
    }
    if (due) {
      converse();
    }
  }

  private void endTasks() {
    int before = held.size();
    List<Submitted> done = new ArrayList<>();
    for (ContainerId id : List.copyOf(held.keySet())) {
      Held each = held.get(id);
      if (each.end == manager.now) {
        manager.yarn().completedContainer(manager.yarn().getRMContainer(id),
            ContainerStatus.newInstance(id, ContainerState.COMPLETE, "", 0),
            RMContainerEventType.FINISHED);
        manager.drain();
        held.remove(id);
        freed[each.node] = true;
        if (each.owner.master.finish(each.stage)) {
          done.add(each.owner);
        }
      }
    }
    for (Submitted each : done) {
      running.remove(each);
      manager.send(new RMAppEvent(each.application.getApplicationId(), RMAppEventType.KILL));
    }
    if (held.size() < before) {
      converse();
    }
  }

  private void submitArrivals() {
    while (arrived < scenario.applications.size()
        && scenario.applications.get(arrived).arrival == manager.now) {
      Scenario.Application spec = scenario.applications.get(arrived);
      ApplicationId id = ApplicationId.newInstance(1, arrived + 1);
      var launch =
          ContainerLaunchContext.newInstance(null, null, null, null, null, new HashMap<>());
      Priority priority = spec.priority == null ? null : Priority.newInstance(spec.priority);
      manager.submit(ApplicationSubmissionContext.newInstance(id, "a" + arrived, spec.queue,
          priority, launch, !scenario.masters, false, 2, Resource.newInstance(spec.master, 1)),
          spec.user);
      Submitted each = new Submitted();
      each.position = arrived++;
      each.master = new Master(spec, nodes);
      each.application = manager.getRMContext().getRMApps().get(id);
      boolean accepted =
          each.application != null && each.application.getCurrentAppAttempt() != null;
      queues.add(accepted ? each.application.getQueue() : null);
      if (accepted) {
        running.add(each);
      }
      converse();
    }
  }

  private void killWarned() {
    if (warned.containsKey(manager.now)) {
      for (RMContainer container : warned.remove(manager.now)) {
        manager.yarn().completedContainer(container,
            SchedulerUtils.createPreemptedContainerStatus(
                container.getContainerId(), SchedulerUtils.PREEMPTED_CONTAINER),
            RMContainerEventType.KILL);
        manager.drain();
      }
      converse();
    }
  }

  private void doPeriodicWork() {
    if (nextPeriod != manager.now) {
      return;
    }
    nextPeriod += period;
    if (manager.yarn() instanceof FairScheduler fair) {
      fair.update();
      List<RMContainer> victims = FairPreemption.victims(fair);
      if (!victims.isEmpty()) {
        double due = manager.now + seconds("yarn.scheduler.fair.waitTimeBeforeKill", 15000);
        warned.put(due, victims);
        killWarned();
      }
    } else {
      monitor.editSchedule();
      manager.drain();
      converse();
    }
  }

  /** A node reports at its turn, and at once when a container has ended on it. */
  private void report() {
    for (int position = 0; position < nodes.size(); position++) {
      boolean due = nextReport[position] == manager.now;
      if (due) {
        nextReport[position] += heartbeat;
      }
      if (due || freed[position]) {
        freed[position] = false;
        SchedulerNode node = manager.yarn().getSchedulerNode(nodes.get(position).getNodeID());
        int before = node.getNumContainers();
        manager.send(new NodeUpdateSchedulerEvent(nodes.get(position)));
        if (node.getNumContainers() != before) {
          converse();
        }
      }
    }
  }

  /** Let the masters learn what they lost and were granted, and ask for what they now need. */
  private void converse() {
    for (ContainerId id : List.copyOf(held.keySet())) {
      if (manager.yarn().getRMContainer(id) == null
          || !id.getApplicationAttemptId().equals(currentAttempt(held.get(id).owner))) {
        lose(held.remove(id));
      }
    }
    for (Submitted each : running) {
      if (each.attempt == null) {
        startMaster(each);
      }
      // The second call tells the scheduler of the requests that the first one's grants met.
      if (each.attempt != null && allocate(each)) {
        allocate(each);
      }
    }
  }

  private static ApplicationAttemptId currentAttempt(Submitted each) {
    return each.application.getCurrentAppAttempt().getAppAttemptId();
  }

  private void lose(Held lost) {
    freed[lost.node] = true;
    if (running.contains(lost.owner)) {
      events.add(List.of(manager.now, "kill", lost.owner.position, lost.stage, lost.node));
      if (lost.stage == MASTER) {
        lost.owner.attempt = null;
        lost.owner.master.restart();
      } else if (lost.task == null) {
        lost.owner.master.countPooled(lost.stage, -1);
      } else {
        lost.owner.master.retry(lost.stage, lost.task);
      }
    }
  }

  private void startMaster(Submitted each) {
    Container container = each.application.getCurrentAppAttempt().getMasterContainer();
    if (container != null) {
      hold(container, new Held(each, MASTER, null, nodeOf(container), Double.POSITIVE_INFINITY));
      manager.send(new RMAppAttemptEvent(currentAttempt(each), RMAppAttemptEventType.LAUNCHED));
      manager.send(new RMAppAttemptRegistrationEvent(currentAttempt(each), "127.0.0.1", 0, ""));
    }
    if (container != null || !scenario.masters) {
      each.attempt = currentAttempt(each);
    }
  }

  private boolean allocate(Submitted each) {
    var requests = each.master.changes(manager.now);
    List<Container> granted = manager.yarn().allocate(
        each.attempt, requests, null, List.of(), null, null, new ContainerUpdates()).getContainers();
    manager.drain();
    for (Container container : granted) {
      int stage = each.master.stageOf(container);
      int node = nodeOf(container);
      if (each.master.isPool(stage)) {
        each.master.countPooled(stage, 1);
        hold(container, new Held(each, stage, null, node, Double.POSITIVE_INFINITY));
      } else {
        Scenario.Task task = each.master.take(stage, nodes.get(node));
        hold(container, new Held(each, stage, task, node, manager.now + task.seconds));
      }
    }
    return !granted.isEmpty();
  }

  private int nodeOf(Container container) {
    return nodes.indexOf(manager.getRMContext().getRMNodes().get(container.getNodeId()));
  }

  private void hold(Container container, Held each) {
    held.put(container.getId(), each);
    events.add(List.of(manager.now, "grant", each.owner.position, each.stage, each.node));
  }
}
