"""What a column holds, by its name, which in a nested record is the end of a path."""

import re
from typing import NamedTuple

from leo_nbiot_env.scenario.readers import names
from leo_nbiot_env.scenario.readers.names import words_of
from leo_nbiot_env.scenario.readers.zones import split_zone

KEY = "key"  # the field that holds a record's key, where records are the values of a map
CHECKSUMS = {"crc", "checksum", "fcs"}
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


def is_within(path: str, outer: str) -> bool:
    """Whether a path is another, or lies below it. All lie below the empty path."""
    return not outer or f"{path}.".startswith(f"{outer}.")


class FieldName(NamedTuple):
    name: str
    words: list[str]
    owners: list[str]  # the words of the path before it

    @classmethod
    def of(cls, name: str) -> "FieldName":
        *path, last = name.split(".") if _PATH.fullmatch(name) else [name]
        bare, zone = split_zone(last)
        words = words_of(bare.replace("b64", "base64")) + ["utc"] * (zone.upper() == "UTC")
        return cls(name, words, words_of(" ".join(path)))

    @property
    def is_of_no_uplink(self) -> bool:
        """Whether it lies within a downlink or a join."""
        return bool(_NO_UPLINKS.intersection(self.owners))

    @property
    def is_of_receiver(self) -> bool:
        return bool(_RECEIVERS.intersection(self.owners))

    @property
    def id_kind(self) -> str:
        """See `names.id_kind`. What it is the id of may stand before it, as in `device.id`."""
        kind = "id" if self.words == [KEY] else names.id_kind(self.words)
        if kind == "id":
            kind = names.id_kind([*self.owners[-1:], *self.words]) or kind
        if kind in ("", "id") and self.words != ["unit"]:  # R writes `tag.local.identifier`
            kind = names.id_kind([*self.owners, *self.words]) or kind
        return "" if self.is_of_receiver else kind

    @property
    def is_about_another(self) -> bool:
        """Whether an id may be of something else than the row's site, as `owner.name` is."""
        owners = [word for word in self.owners if word != "info"]
        return bool(owners) and not names.id_kind(owners + self.words)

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
    def holds_size(self) -> bool:
        return self.is_size or self.is_payload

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

    @property
    def may_be_checksum(self) -> bool:
        """Whether it may say that a frame failed its checksum."""
        return self.is_checksum or self.words == ["status"]

    @property
    def is_checksum(self) -> bool:
        """Semtech's packet forwarder calls it `stat`."""
        return bool(CHECKSUMS.intersection(self.words)) or self.words == ["stat"]
