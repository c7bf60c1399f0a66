"""MQTT: one adapter around the client library, a source, a sink, and topics."""
