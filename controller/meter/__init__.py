"""What the controller knows of a meter: its commands in flight, its delay and its reports."""
