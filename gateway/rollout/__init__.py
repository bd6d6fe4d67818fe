"""Plans, waves and schedules, and deciding which unit goes next."""
