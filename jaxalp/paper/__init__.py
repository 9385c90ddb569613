"""The paper's pipeline: label scenarios, learn a partition, solve its regions, and enhance it."""
