package fracsched;

import java.lang.reflect.Field;
import java.util.LinkedHashMap;
import org.apache.hadoop.yarn.api.records.NodeId;
import org.apache.hadoop.yarn.api.records.Priority;
import org.apache.hadoop.yarn.server.resourcemanager.scheduler.SchedulerNode;
import org.apache.hadoop.yarn.server.scheduler.SchedulerRequestKey;

/** Where Hadoop walks a hash table, its order is arbitrary. These pick one of the orders. */
final class Ties {
  /** A new HashMap has 16 buckets, and keeps them up to 12 entries. */
  private static final int BUCKETS = 16;

  private Ties() {}

  /** An id on a loopback address, whose port makes nodes come in the order of their positions. */
  static NodeId node(int position) {
    for (int port = 1; ; port++) {
      NodeId id = NodeId.newInstance("127.0.0." + (position + 1), port);
      if (bucket(id) == position % BUCKETS) {
        return id;
      }
    }
  }

  /** A priority that makes requests come in the order of their stages, as they are served. */
  static Priority priority(int stage) {
    for (int number = 1000 * (stage + 1); ; number++) {
      Priority priority = Priority.newInstance(number);
      if (bucket(new SchedulerRequestKey(priority, 0, null)) == stage % BUCKETS) {
        return priority;
      }
    }
  }

  /** Have a node list its containers in the order of granting. */
  static void keepOrder(SchedulerNode node) {
    try {
      field(SchedulerNode.class, "launchedContainers").set(node, new LinkedHashMap<>());
    } catch (ReflectiveOperationException error) {
      throw new IllegalStateException(error);
    }
  }

  /** The Capacity Scheduler orders attempts by the wall clock, so no two may start together. */
  static void awaitNextMillisecond() {
    for (long begun = System.currentTimeMillis(); System.currentTimeMillis() == begun; ) {
      Thread.onSpinWait();
    }
  }

  static Field field(Class<?> owner, String name) throws NoSuchFieldException {
    Field field = owner.getDeclaredField(name);
    field.setAccessible(true);
    return field;
  }

  private static int bucket(Object key) {
    int hash = key.hashCode();
    return (hash ^ hash >>> 16) & (BUCKETS - 1);
  }
}
