"""A laboratory of network namespaces, for testing real daemons on poor lines and behind routers.

Every interface is created inside the laboratory, so no packet has a way out. It needs root.
"""
