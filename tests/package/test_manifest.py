import json

import pytest
from models import ROOT

from gicodegen import BuildError
from gicodegen.package.manifest import Manifest


@pytest.mark.parametrize(
    "edit",
    [
        lambda fields: fields.update(constants="1\n#error"),
        lambda fields: fields.update(max_step="0.1; abort()"),
        lambda fields: fields.update(uses_time=2),
        lambda fields: fields.update(states=["only one"]),
        lambda fields: fields["f"].update(terms=-1),
        lambda fields: fields["f"].update(diffusion=[[9, 9]]),
        lambda fields: fields["h"]["outputs"][0].update(depends_on=[7]),
        lambda fields: fields["h"]["outputs"][0].update(period=0),
        lambda fields: fields["settings"].update(square_root="1"),
    ],
)
def test_an_edited_manifest_is_refused(edit):
    fields = json.loads((ROOT / "generated/vanderpol/model.json").read_text())
    edit(fields)
    with pytest.raises(BuildError, match="damaged"):
        Manifest.from_json(json.dumps(fields))
