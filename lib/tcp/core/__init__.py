"""What every layer stands on: time, counters, the lock and background work."""
