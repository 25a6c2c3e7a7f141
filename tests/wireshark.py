"""Reading a capture with tshark."""

from tests.tools import need, run

# Wireshark 4.0 does not know RFC 9175's Request-Tag and Echo.
UNKNOWN_TO_IT = {"Invalid Option Number 292", "Invalid Option Number 252"}


class Capture:
    def __init__(self, pcap, settings, *options):
        self._command = (
            need("tshark"),
            "-r",
            pcap,
            *options,
            "-T",
            "fields",
        )
        self._env = {"WIRESHARK_CONFIG_DIR": str(settings)}

    def fields(self, name, where="frame"):
        """Every value of a field, in the frames that a display filter selects."""
        done = run(*self._command, "-E", "aggregator=|", "-e", name, "-Y", where, env=self._env)
        return [value for line in done.stdout.splitlines() for value in line.split("|") if value]

    def complaints(self):
        serious = "_ws.malformed || _ws.expert.severity >= error || oscore.tag_check_failed"
        return set(self.fields("_ws.expert.message", serious)) - UNKNOWN_TO_IT - {"Retransmitted"}
