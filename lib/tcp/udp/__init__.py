"""UDP (RFC 768, RFC 1122 section 4.1)."""
