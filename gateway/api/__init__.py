"""The REST view of the fleet."""

from gateway.imports import validators_deferred

with validators_deferred():  # of its models for the OpenAPI document, which few gateways ever serve
    import fastapi  # noqa: F401
