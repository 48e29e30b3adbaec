"""Finding the best optimum: accelerated EM, starts and moves."""
