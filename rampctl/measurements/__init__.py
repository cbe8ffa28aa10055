"""What detector data shows of a road: screened days, congestion, queue heads, breakdowns and delay."""
