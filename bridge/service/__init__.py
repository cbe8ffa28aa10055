"""What every long-running process needs: a clock, a log, signals and systemd."""
