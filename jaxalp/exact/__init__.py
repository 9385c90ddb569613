"""The paper's exact methods, which prove small cases, and the baseline that it compares with."""
