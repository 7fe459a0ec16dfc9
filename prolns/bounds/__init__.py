"""Lower bounds, and schedules made from their prices."""
