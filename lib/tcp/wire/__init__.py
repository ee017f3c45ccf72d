"""Frame buffers, and the viper routines that work on wire formats."""
