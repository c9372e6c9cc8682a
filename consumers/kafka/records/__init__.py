"""From the values of Kafka records to batches."""
