"""What a field of a log holds, by its name, which in a nested record is the end of a path."""

import re
from typing import NamedTuple

from leo_nbiot_env.scenario.readers import names
from leo_nbiot_env.scenario.readers.names import words_of
from leo_nbiot_env.scenario.readers.packet_log.zones import split_zone

KEY = "key"  # the field that holds a record's key, where records are the values of a map
_PATH = re.compile(r"([\w@$*-]+\.)+[^\W\d].*")
_RECEIVERS = {"gateway", "gateways", "gw", "gtw", "receiver", "basestation", "hotspot"}
_NO_UPLINKS = {"downlink", "downlinks", "down", "join", "joins", "mt"}
_PAYLOADS = {"payload", "data", "frm", "frmpayload", "raw", "hex"}
_ABOUT_PAYLOADS = {"hexa", "base", "64", "phy", "uplink", "frame", "packet", "message"}
_COUNTERS = {"fcnt", "fcntup", "fcount", "framecounter", "framecount", "framecnt", "momsn"}
_COUNTERS |= {"seq", "seqno", "seqnum", "seqnumber", "sequence", "sequenceno", "sequencenumber"}
_COUNTERS |= {"counter", "counterup", "uplinkcounter"}
_DIRECTIONS = {"direction", "dir", "type", "mtype", "ftype", "event", "kind", "category", "topic"}
_DIRECTIONS |= {"name", "cmd", "uplink", "downlink", "link", "key"}
_ABOUT_DIRECTIONS = {"m", "f", "msg", "message", "packet", "frame", "record", "sub", "is", "mqtt"}


class FieldName(NamedTuple):
    words: list[str]
    owners: list[str]  # the words of the path before it

    @classmethod
    def of(cls, name: str) -> "FieldName":
        *path, last = name.split(".") if _PATH.fullmatch(name) else [name]
        bare, zone = split_zone(last)
        words = words_of(bare.replace("b64", "base64")) + ["utc"] * (zone.upper() == "UTC")
        return cls(words, words_of(" ".join(path)))

    @property
    def is_of_no_uplink(self) -> bool:
        """Whether it lies within a downlink or a join."""
        return bool(_NO_UPLINKS.intersection(self.owners))

    @property
    def id_kind(self) -> str:
        """See `names.id_kind`. Which of several ids is the device's, the fleet decides."""
        if _RECEIVERS.intersection(self.owners):
            return ""
        kind = "id" if self.words == [KEY] else names.id_kind(self.words)
        return names.id_kind([*self.owners[-1:], *self.words]) or kind if kind == "id" else kind

    @property
    def is_time(self) -> bool:
        return names.is_time(self.words) and not self.is_of_no_uplink

    @property
    def is_payload(self) -> bool:
        found = set(self.words)
        fits = bool(found & _PAYLOADS) and found <= _PAYLOADS | _ABOUT_PAYLOADS
        return fits and not self.is_of_no_uplink

    @property
    def is_size(self) -> bool:
        words = [word for word in self.words if word not in ("frm", "phy", "app")]
        plain, name = words in (["size"], ["length"], ["len"], ["bits"]), names.as_size(words)
        fits = plain or bool(name and name.sure)
        return fits and not self.is_payload and not self.is_of_no_uplink

    @property
    def is_gateway(self) -> bool:
        of_one = _RECEIVERS.intersection([*self.words, *self.owners])
        return bool(of_one) and {*self.words} <= {"id", "eui", "name", "mac", *_RECEIVERS}

    @property
    def is_counter(self) -> bool:
        return "".join(self.words) in _COUNTERS and not self.is_of_no_uplink

    @property
    def may_be_direction(self) -> bool:
        """Whether it may say what a row is. Its cells show if it does."""
        found, of_a_thing = set(self.words), names.id_kind([*self.owners[-1:], "id"])
        fits = bool(found & _DIRECTIONS) and found <= _DIRECTIONS | _ABOUT_DIRECTIONS
        return fits and not names.is_device_kind(of_a_thing) and not self.is_gateway
