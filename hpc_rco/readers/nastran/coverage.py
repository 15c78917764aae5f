"""Which cards are read, which cannot change a linear static answer, and which are refused."""

import logging
import re

from hpc_rco.readers.nastran import (
    connections,
    equations,
    loads,
    materials,
    springs,
    supports,
    systems,
)
from hpc_rco.readers.nastran.cards import Bulk, Card
from hpc_rco.readers.nastran.cells import SHAPES, Cells
from hpc_rco.readers.nastran.commands import Command
from hpc_rco.readers.nastran.control import has_initial_temperature
from hpc_rco.readers.nastran.materials import Materials

log = logging.getLogger(__name__)

_OF_THE_MESH = {
    "GRID", "GRDSET", "SET", "SET3", *SHAPES, *systems.CARDS, *materials.PROPERTY_CARDS,
    *materials.MATERIAL_CARDS,
}  # fmt: skip
_CONDITIONS = {*supports.CARDS, *loads.CARDS, *equations.CARDS, "CONM2"}
_OPTIMIZATION = (
    r"DTPL|DTPG|DSIZE|DSHAPE|DESVAR|DRESP\d|DCONSTR|DCONADD|DOPTPRM|DEQATN|DTABLE|DSCREEN|DLINK\d?"
    r"|DOBJREF|DV[A-Z]REL\d|DVGRID|DDVAL|DMNCON|DMRLAW|TOPVAR|TOMVAR"
)
#: Each acts only in another kind of analysis, or through a card or command that is refused.
_IDLE = re.compile(
    "|".join(
        [
            _OPTIMIZATION,
            r"PARAM|MDLPRM|PLOTEL\d?|SET[12]|GROUP|SURF|SPOINT|EPOINT|USET1?|SEQGP|ABSNMVS|ABSTRCT|ECHOO(N|FF)",
            r"EIG[A-Z]+|FREQ\d?|TSTEP\w*|[RT]LOAD\d|DLOAD|DELAY|DPHASE|RAND\w+|TAB\w+|LSEQ",
            r"NLPARM\w?|NLSTEP|NLOUT|NLCNTL\w?|TEMP(D|ADD)?|DEFORM|DMIG|DTI|SUPORT1|CORD\w+",
            r"MAT[45]|MATT\d+|MATS1|MATEP|MATFAT|PFAT|PDAMP|PVISC|PMASS|CDAMP\d|CVISC",
            r"PCONT|BSURFS?|BCPROPS?|BCRPARA|BCTPARA|BCTPARM|BCTSET|BCTADD|BGSET|BGADD|BGPARM",
        ]
    )
)
_REASONS = {
    r"CQUAD\w*|CTRI\w+|CSHEAR": "a shell",
    r"CBAR|CBEAM|CBEND|CROD|CONROD|CTUBE": "a beam or a rod",
    r"CELAS\d": "a spring between scalar points",
    r"CBUSH\w+": "a nonlinear spring",
    r"CONTACT|TIE|CGAPG?|BC\w+": "contact",
    r"SUPORT": "inertia relief",
}


def _unsupported(card: Card) -> Exception:
    reason = next((text for key, text in _REASONS.items() if re.fullmatch(key, card.name)), None)
    return card.error(f"({reason}) is not supported" if reason else "is not supported")


def _unknown(bulk: Bulk) -> list[Card]:
    """The first card of each kind that is neither read nor idle."""
    known = {*_OF_THE_MESH, *_CONDITIONS, *connections.CARDS, *springs.CARDS}
    return [
        cards[0]
        for name, cards in bulk.by_name.items()
        if name not in known and not _IDLE.fullmatch(name)
    ]


def _stiff_markers(cells: Cells, sections: Materials) -> list[Card]:
    """Of elements of lower dimension, the first of each kind that has a property card."""
    found: dict[str, Card] = {}
    for run in (run for run in cells.runs if run.dim < cells.dim):
        for card, number, label in zip(run.cards, run.properties.tolist(), run.labels.tolist()):
            # Gmsh counts the properties of faces and of volumes separately.
            definitions = sections.property_cards.get(number or label, [])
            is_never_a_marker = card.name in ("CGAP", "CBUSH1D")
            if is_never_a_marker or any(fields.card.name != "PSOLID" for fields in definitions):
                found.setdefault(card.name, card)
    for card in cells.grounded:
        found.setdefault(card.name, card)
    return [card for card in found.values() if card.name not in springs.ELEMENTS]


def refuse_unsupported(
    bulk: Bulk, commands: list[Command], cells: Cells, sections: Materials
) -> None:
    """For a file that is read as a whole deck."""
    if cells.dim == 2:
        raise cells.cards[0].error(
            "(a shell) is not supported. To use a flat mesh as a 2D one, give the config its own "
            "[[supports]] and [[loads]]"
        )
    for card in [*_stiff_markers(cells, sections), *_unknown(bulk)]:
        raise _unsupported(card)
    tables = [cards[0] for name, cards in bulk.by_name.items() if re.fullmatch(r"MATT\d+", name)]
    if tables and has_initial_temperature(commands):
        raise tables[0].error("makes a material depend on TEMP(INIT), which is not supported")
    if any(re.fullmatch(_OPTIMIZATION, name) for name in bulk.by_name):
        log.info("note: the file's own optimization is not read; the config's [problem] applies")
    markers = (card for run in cells.runs if run.dim < cells.dim for card in run.cards)
    if lower := sum(card.name not in springs.ELEMENTS for card in markers):
        log.info(
            "note: %d elements of lower dimension have no property, so they only mark sets", lower
        )


def report_unread(bulk: Bulk, cells: Cells, sections: Materials) -> None:
    """For a file that gives only its mesh."""
    unread = ", ".join(name for name in bulk.by_name if name in _CONDITIONS)
    log.info(
        "note: the config has its own supports, so only the mesh, sets and materials of the "
        "Nastran file are read%s",
        f", and not its {unread}" if unread else "",
    )
    stiff = "RBE2", "RBE3", *springs.ELEMENTS
    joints = [bulk.by_name[name][0] for name in stiff if name in bulk.by_name]
    for card in [*_stiff_markers(cells, sections), *joints, *_unknown(bulk)][:10]:
        log.warning("%s", card.error("is left out, with any stiffness that it has"))
    if cells.dim == 2 and sections.property_cards:
        log.info("note: the thickness is mesh.thickness, and not that of the file's properties")
