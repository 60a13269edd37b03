"""The owner of motion, the solver thread, the executors and the recorder."""
