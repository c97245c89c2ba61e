"""The interface solver as a service. Its `Client` needs only the standard library."""

from coupledda.service.client import Client

__all__ = ["Client"]
