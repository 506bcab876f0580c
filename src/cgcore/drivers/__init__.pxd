# What feeds the machine: the loop, objectives, differences, batches and the C interface.
