package fracsched;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.apache.hadoop.yarn.api.records.Container;
import org.apache.hadoop.yarn.api.records.Priority;
import org.apache.hadoop.yarn.api.records.Resource;
import org.apache.hadoop.yarn.api.records.ResourceRequest;
import org.apache.hadoop.yarn.server.resourcemanager.rmnode.RMNode;

/**
 * An application master. It asks for a container for each task of every stage that may run. For a
 * stage with targets it holds long-lived containers, as Spark does with executors.
 */
final class Master {
  private final List<Scenario.Stage> stages;
  private final List<RMNode> nodes;
  private final List<Priority> priorities = new ArrayList<>();
  private final List<List<Scenario.Task>> idle = new ArrayList<>();
  private final List<Map<String, Integer>> asked = new ArrayList<>();
  private final int[] unfinished;
  /** How many long-lived containers each stage holds. */
  private final int[] pooled;

  Master(Scenario.Application application, List<RMNode> nodes) {
    this.stages = application.stages;
    this.nodes = nodes;
    unfinished = stages.stream().mapToInt(stage -> stage.tasks.size()).toArray();
    pooled = new int[stages.size()];
    for (Scenario.Stage stage : stages) {
      priorities.add(Ties.priority(idle.size()));
      idle.add(new ArrayList<>(stage.tasks));
      asked.add(new HashMap<>());
    }
  }

  /** The counts that changed since it last asked. As MapReduce does, it sends zeros too. */
  List<ResourceRequest> changes(double now) {
    List<ResourceRequest> requests = new ArrayList<>();
    for (int index = 0; index < stages.size(); index++) {
      Scenario.Stage stage = stages.get(index);
      if (stage.after != null && unfinished[stage.after] > 0) {
        continue;
      }
      Map<String, Integer> before = asked.get(index);
      Map<String, Integer> counts = new HashMap<>();
      before.keySet().forEach(place -> counts.put(place, 0));
      idle.get(index).forEach(task -> places(task).forEach(p -> counts.merge(p, 1, Integer::sum)));
      if (isPool(index)) {
        int missing = Math.max(0, -surplus(index, now));
        if (missing > 0 || !before.isEmpty()) {
          counts.put(ResourceRequest.ANY, missing);
        }
      }
      if (!counts.equals(before)) {
        Priority priority = priorities.get(index);
        counts.forEach((place, count) -> requests.add(ResourceRequest.newInstance(
            priority, place, Resource.newInstance(stage.memory, stage.vcores), count)));
        asked.set(index, counts);
      }
    }
    return requests;
  }

  boolean isPool(int stage) {
    return !stages.get(stage).targets.isEmpty();
  }

  /** How many more long-lived containers a stage holds than its latest target. */
  int surplus(int stage, double now) {
    int target = 0;
    for (Scenario.Target each : stages.get(stage).targets) {
      if (each.time <= now) {
        target = each.count;
      }
    }
    return pooled[stage] - target;
  }

  void countPooled(int stage, int change) {
    pooled[stage] += change;
  }

  /** The first time after now at which a target changes. */
  double nextTarget(double now) {
    return stages.stream().flatMap(stage -> stage.targets.stream())
        .mapToDouble(target -> target.time).filter(time -> time > now)
        .min().orElse(Double.POSITIVE_INFINITY);
  }

  int stageOf(Container container) {
    return priorities.indexOf(container.getPriority());
  }

  /** Remove the first task with its input on the node, or else in the rack, or else anywhere. */
  Scenario.Task take(int stage, RMNode node) {
    for (String place : List.of(node.getHostName(), node.getRackName(), ResourceRequest.ANY)) {
      for (Scenario.Task task : idle.get(stage)) {
        if (places(task).contains(place)) {
          idle.get(stage).remove(task);
          return task;
        }
      }
    }
    throw new IllegalStateException("a container that nobody asked for");
  }

  void retry(int stage, Scenario.Task task) {
    idle.get(stage).add(0, task);
  }

  /** A new attempt of the application has asked for nothing yet. */
  void restart() {
    asked.forEach(Map::clear);
  }

  /** Count a finished task, and say whether it was the application's last. */
  boolean finish(int stage) {
    unfinished[stage]--;
    return Arrays.stream(unfinished).sum() == 0;
  }

  private Set<String> places(Scenario.Task task) {
    Set<String> places = new LinkedHashSet<>(List.of(ResourceRequest.ANY));
    for (int host : task.hosts) {
      places.add(nodes.get(host).getHostName());
      places.add(nodes.get(host).getRackName());
    }
    return places;
  }
}
