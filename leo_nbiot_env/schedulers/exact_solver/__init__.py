"""The exact multiple-knapsack solver. Start reading at `branch_and_bound.solve`."""
