"""Optimal control: schedules for the noise-free equation, and feedback under noise."""
