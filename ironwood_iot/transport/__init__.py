"""CoAP and OSCORE over one datagram socket. This is the only package that imports aiocoap.

aiocoap encodes messages, retransmits requests and does OSCORE. Its server-side tables have no
bounds and trust message IDs, so the tables here take their place.
"""
