"""The gateway as a Sparkplug B 3.0 edge node, with each unit as a device."""
