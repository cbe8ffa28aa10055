"""From sensor messages to a view of the road: a whole profile, or loop stations and an estimator."""
