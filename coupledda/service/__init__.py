"""The interface solver as a service. Importing this package, and `Client`, needs only the standard library."""

from coupledda.service.client import Client

__all__ = ["Client"]
