"""The MQTT and Sparkplug B views of the fleet."""
