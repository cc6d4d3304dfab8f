"""`fadeloop bert`: error rates from the core with its channel inside, and checks of its counts."""
