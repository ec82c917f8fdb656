from robustbench.core.search.proving import early_bound as early_bound
