"""Saved policies edited by hand."""

import copy
import json

from jaxalp.policy.storage import checksum


def write(path, document, signed=False):
    content = json.loads(json.dumps(document), parse_int=float)
    path.write_text(json.dumps(document | {"checksum": checksum(content)} if signed else document))


def edited(document, where, value):
    inner = document = copy.deepcopy(document)
    for key in where[:-1]:
        inner = inner[key]
    inner[where[-1]] = value
    return document
