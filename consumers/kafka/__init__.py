"""Kafka topics as edge logs. This file imports nothing, so that `options` stays light."""
