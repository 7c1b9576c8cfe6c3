package fracsched;

import java.util.List;
import java.util.Map;

/** One line of input. Times are in seconds, and nodes and stages are known by their positions. */
final class Scenario {
  String scheduler;
  Map<String, String> properties;
  /** The text of fair-scheduler.xml. */
  String allocations;
  /** If not, every application has an unmanaged master, which takes no container. */
  boolean masters;
  List<Node> nodes;
  List<Application> applications;

  static final class Node {
    int memory;
    int vcores;
    String rack;
  }

  static final class Application {
    double arrival;
    String queue;
    String user;
    Integer priority;
    int master;
    List<Stage> stages;
  }

  static final class Stage {
    /** The stage that must finish first, if any. */
    Integer after;
    int memory;
    int vcores;
    List<Task> tasks;
    /** If there are any, it has no tasks. It holds long-lived containers, as many as these say. */
    List<Target> targets = List.of();
  }

  static final class Target {
    double time;
    int count;
  }

  static final class Task {
    double seconds;
    List<Integer> hosts;
  }
}
