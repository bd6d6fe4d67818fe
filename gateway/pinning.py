"""How a local command trusts its own gateway's certificate, whatever its name and whoever signed it."""

import ssl

CERTIFICATE_FILE = "gateway.crt"  # in the data folder


def trusting_only(certificate: str) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    context.load_verify_locations(cadata=certificate)
    return context
