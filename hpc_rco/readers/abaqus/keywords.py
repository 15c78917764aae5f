"""Which cards are read, which cannot act, and which are refused."""

import logging

from hpc_rco.readers.abaqus.cards import Card, squeezed
from hpc_rco.readers.abaqus.instances import Cards

log = logging.getLogger(__name__)


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_READ = _words(
    "NODE ELEMENT NSET ELSET SURFACE RIGIDBODY MATERIAL ELASTIC SOLIDSECTION "
    "STEP STATIC ENDSTEP LOADCASE ENDLOADCASE BOUNDARY CLOAD DLOAD DSLOAD DENSITY MASS "
    "ORIENTATION TRANSFORM COUPLING KINEMATIC DISTRIBUTING KINEMATICCOUPLING "
    "DISTRIBUTINGCOUPLING EQUATION SPRING TIE AMPLITUDE"
)
#: Output requests, and the like.
_SILENT = _words(
    "HEADING PREPRINT NODEFILE ELFILE NODEPRINT ELPRINT OUTPUT NODEOUTPUT ELEMENTOUTPUT "
    "CONTACTFILE CONTACTPRINT CONTACTOUTPUT ENERGYFILE ENERGYPRINT ENERGYOUTPUT SECTIONPRINT "
    "SECTIONFILE INTEGRATEDOUTPUT INTEGRATEDOUTPUTSECTION FACEPRINT RESTART MONITOR PRINT "
    "FILEFORMAT TIMEPOINTS"
)
#: Of a material, but with no part in its stiffness.
_IDLE_PROPERTIES = _words(
    "EXPANSION CONDUCTIVITY SPECIFICHEAT LATENTHEAT INELASTICHEATFRACTION DAMPING DEPVAR "
    "ELECTRICALCONDUCTIVITY MAGNETICPERMEABILITY JOULEHEATFRACTION FLUIDCONSTANTS "
    "SPECIFICGASCONSTANT FAILSTRESS FAILSTRAIN"
)
#: These act only through other keywords that are refused, or not in a linear static solve.
_IDLE = _IDLE_PROPERTIES | _words(
    "DISTRIBUTION DISTRIBUTIONTABLE CONTROLS SOLVERCONTROLS SECTIONCONTROLS "
    "PHYSICALCONSTANTS PARAMETER NORMAL DESIGNVARIABLES SURFACEINTERACTION SURFACEBEHAVIOR "
    "FRICTION CONTACTDAMPING CONTACTCONTROLS GAPCONDUCTANCE GAPHEATGENERATION FILMPROPERTY"
)
#: These strain the body only if one of its materials expands.
_THERMAL = _words("TEMPERATURE CFLUX DFLUX DSFLUX FILM SFILM RADIATE SRADIATE")
#: These act only in a material that a section uses.
_MATERIAL_LAWS = _words(
    "ELASTIC DENSITY PLASTIC CYCLICHARDENING RATEDEPENDENT DEFORMATIONPLASTICITY CREEP "
    "VISCOELASTIC "
    "HYPERELASTIC HYPERFOAM UNIAXIALTESTDATA BIAXIALTESTDATA PLANARTESTDATA VOLUMETRICTESTDATA "
    "USERMATERIAL DAMAGEINITIATION DAMAGEEVOLUTION MOHRCOULOMB MOHRCOULOMBHARDENING "
    "DRUCKERPRAGER DRUCKERPRAGERHARDENING"
)


def _of_unused_materials(cards: Cards) -> set[int]:
    """The places of the cards that describe a material which no section names."""
    used = {card.option("MATERIAL") for card, _ in cards if "MATERIAL" in card.parameters}
    places, is_unused = set(), False
    for place, (card, _) in enumerate(cards):
        if card.keyword == "MATERIAL":
            is_unused = bool(used) and card.option("NAME") not in used
        elif card.keyword not in _MATERIAL_LAWS and card.keyword not in _IDLE_PROPERTIES:
            is_unused = False
        elif is_unused:
            places.add(place)
    return places


def _expands(card: Card) -> bool:
    if card.keyword != "EXPANSION":
        return False
    if "USER" in card.parameters or card.option("TYPE", "ISO") != "ISO":
        return True
    return any(squeezed(fields[0]).strip("+-0.") for _, fields in card.rows())


def _is_thermal(card: Card) -> bool:
    if card.keyword == "BOUNDARY" and card.data:  # CalculiX also calls the temperature dof 0
        return all(fields[1:3] in (["11"], ["11", "11"], ["0", "0"]) for _, fields in card.rows())
    return card.keyword in _THERMAL


def _is_idle(card: Card, has_expansion: bool) -> bool:
    if card.keyword == "INITIALCONDITIONS":  # a strain needs a later temperature that differs
        return card.option("TYPE") in ("TEMPERATURE", "VELOCITY", "ROTATINGVELOCITY")
    if card.keyword == "SYSTEM":  # with no data, it selects the global axes
        return not card.rows()
    if card.keyword == "BOUNDARY" and card.option("OP") == "NEW":
        return False
    return card.keyword in _IDLE or (not has_expansion and _is_thermal(card))


def acting_cards(cards: Cards) -> Cards:
    """The cards to read. Any other that could change the answer is refused."""
    unused = _of_unused_materials(cards)
    has_expansion = any(_expands(card) for n, (card, _) in enumerate(cards) if n not in unused)
    acting, idle = Cards(), set()
    for place, (card, scope) in enumerate(cards):
        is_restart = card.keyword == "RESTART" and "READ" in card.parameters
        if place in unused or (card.keyword in _SILENT and not is_restart):
            continue
        if _is_idle(card, has_expansion):
            idle.add("*BOUNDARY on temperatures" if card.keyword == "BOUNDARY" else card.title)
        elif card.keyword in _READ:
            acting.append((card, scope))
        else:
            raise card.error(
                "is not supported, and leaving it out could change the answer; remove it if you "
                "can do without"
            )
    if idle := idle - {"*SYSTEM"}:
        log.info(
            "note: ignoring %s, which cannot change these linear static solves",
            ", ".join(sorted(idle)),
        )
    return acting
