"""Profiles: what is known of each model of device."""
