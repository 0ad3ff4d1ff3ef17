"""The phases of `lean-blackboard`."""
