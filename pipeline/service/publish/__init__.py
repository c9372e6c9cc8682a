"""What the service writes for others: the results topic, and the dead letters."""
