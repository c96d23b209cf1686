"""The virtual work of a Lagrangian to first order in the deviations, and its strong form.

    0 = Σ ∫ (d/dt ∂L/∂ẏ − ∂L/∂y − force on y) δy dx,    y = z, w, wₓ, wₓₓ, …

Only first and second partial derivatives of L are taken, and the equilibrium is put into them
before any derivative by t or x. The nonlinear equations of motion never appear.
"""

from collections.abc import Callable, Iterable, Mapping

import sympy as sp

from fmu_builder.symbolic.arguments import UNDEFINED, corner
from fmu_builder.symbolic.lagrangian import Domain, Jet, Lagrangian
from fmu_components.errors import ClosedFormError

Form = dict[Jet | None, sp.Expr]
"""A coefficient for the deviation of each jet, and under None the value at the equilibrium."""

WeakForm = dict[Domain | None, dict[Jet, Form]]
"""On each domain, and under None outside them, what multiplies the variation of each jet."""

Equation = dict[Domain | None, Form]
"""The sum of a form and of the integrals of others."""


def weak_form(lagrangian: Lagrangian, about: Mapping[sp.Expr, sp.Expr]) -> WeakForm:
    """A variable that `about` leaves out is at rest, and its jets' symbols hold its values."""
    values = jet_values(lagrangian, about)
    weak: WeakForm = {}
    for domain, part in lagrangian.parts.items():
        terms: dict[Jet, list[Form]] = {}
        for symbol, jet in lagrangian.jets_in(part).items():
            if jet.variable in lagrangian.inputs:
                continue
            _require_smooth(lagrangian, part, values)
            form = expanded(lagrangian, part.diff(symbol), values)
            form = _by_time(lagrangian, form) if jet.rate else _scaled(form, -1)
            terms.setdefault(jet._replace(rate=0), []).append(form)
        for jet, force in lagrangian.forces[domain].items():
            terms.setdefault(jet, []).append(expanded(lagrangian, -force, values))
        weak[domain] = {jet: _sum(forms) for jet, forms in terms.items()}
    return weak


def jet_values(lagrangian: Lagrangian, about: Mapping[sp.Expr, sp.Expr]) -> dict[sp.Expr, sp.Expr]:
    values = {}
    for symbol, jet in lagrangian.jets.items():
        if jet.variable in about:
            values[symbol] = lagrangian.value(jet, about[jet.variable])
        else:
            values[symbol] = sp.S.Zero if jet.rate else symbol
    return values


def expanded(lagrangian: Lagrangian, function: sp.Expr, values: Mapping[sp.Expr, sp.Expr]) -> Form:
    """The Taylor series of `function` to first order."""
    _require_smooth(lagrangian, function, values)
    form: Form = {jet: function.diff(s) for s, jet in lagrangian.jets_in(function).items()}
    form = {jet: sp.S(value.xreplace(values)) for jet, value in {None: function, **form}.items()}
    if any(value.has(*UNDEFINED) for value in form.values()):
        raise ClosedFormError(
            f"{lagrangian.brief(function)} or its derivative is undefined at the equilibrium. "
            "Choose coordinates that are regular there."
        )
    return form


def independent_points(lagrangian: Lagrangian) -> dict[Jet, Form]:
    """The deviation of each of the points z in terms of those that `fixed` leaves free."""
    # Pivots fall on the earliest columns, so end values give way before discrete coordinates.
    points = lagrangian.points()[::-1]
    slopes = [c.diff(lagrangian.symbol(point)) for c in lagrangian.fixed for point in points]
    reduced, pivots = sp.Matrix(len(lagrangian.fixed), len(points), slopes).rref()
    found: dict[Jet, Form] = {point: {point: sp.S.One} for point in reversed(points)}
    for row, pivot in enumerate(pivots):
        found[points[pivot]] = {
            point: -reduced[row, column]
            for column, point in enumerate(points)
            if column != pivot and reduced[row, column] != 0
        }
    return found


def strong_form(
    lagrangian: Lagrangian, weak: WeakForm, values: Mapping[sp.Expr, sp.Expr]
) -> dict[Jet, Equation]:
    """Integrate by parts: one equation for each field and for each independent point.

    `values` replaces the symbols that are left in `weak` by functions of x.
    """
    weak = {
        domain: {
            jet: _mapped(form, lambda value: value.xreplace(values)) for jet, form in rows.items()
        }
        for domain, rows in weak.items()
    }
    equations: dict[Jet, Equation] = {}
    rows = {
        point: {domain: weak[domain].get(point, {}) for domain in weak}
        for point in lagrangian.points()
    }
    for field, domain in lagrangian.domains.items():
        # From the highest derivative down: the bending moment, the shear force, the load.
        flux: Form = {}
        for slope in range(lagrangian.orders[field], -1, -1):
            own = weak[domain].get(Jet(field, slope), {})
            flux = _sum([own, _scaled(_by_space(flux, domain.x), -1)])
            for sign, end in ((-1, domain.start), (1, domain.stop)) if slope else ():
                row = rows[Jet(field, slope - 1, 0, end)]
                row[None] = _sum([row[None], _scaled(_at(flux, domain.x, end), sign)])
        equations[Jet(field)] = {None: flux}
    free = independent_points(lagrangian)
    for point in free:
        shares = [(rows[other], form[point]) for other, form in free.items() if point in form]
        if shares:
            equations[point] = {
                domain: _sum(_scaled(row[domain], share) for row, share in shares)
                for domain in weak
            }
    return {
        jet: {domain: _eliminated(form, free) for domain, form in equation.items()}
        for jet, equation in equations.items()
    }


def _require_smooth(
    lagrangian: Lagrangian, function: sp.Expr, values: Mapping[sp.Expr, sp.Expr]
) -> None:
    if (part := corner(function, values)) is not None:
        raise ClosedFormError(
            f"{lagrangian.brief(part)} has a corner or a jump at the equilibrium, so there is no "
            "linear model. Smooth it, or keep the branch that applies."
        )


def _by_time(lagrangian: Lagrangian, form: Form) -> Form:
    for jet, value in form.items():
        if jet is not None and jet.variable in lagrangian.inputs and value != 0:
            raise ClosedFormError(
                f"The input {jet.variable} multiplies a rate in the Lagrangian, so the equations "
                "need its derivative. Integrate that term by parts, and make the derivative "
                "the input."
            )
    moved: Form = {j._replace(rate=j.rate + 1): value for j, value in form.items() if j is not None}
    return _sum([moved, _mapped(form, lambda value: value.diff(lagrangian.time))])


def _by_space(form: Form, x: sp.Symbol) -> Form:
    moved: Form = {
        jet._replace(slope=jet.slope + 1): value
        for jet, value in form.items()
        if jet is not None and jet.local
    }
    return _sum([moved, _mapped(form, lambda value: value.diff(x))])


def _at(form: Form, x: sp.Symbol, end: sp.Expr) -> Form:
    return _sum(
        {jet._replace(place=end) if jet is not None and jet.local else jet: value.subs(x, end)}
        for jet, value in form.items()
    )


def _eliminated(form: Form, free: Mapping[Jet, Form]) -> Form:
    terms: list[Form] = []
    for jet, value in form.items():
        if jet is None or jet._replace(rate=0) not in free:
            terms.append({jet: value})
            continue
        for point, share in free[jet._replace(rate=0)].items():
            assert point is not None
            terms.append({point._replace(rate=jet.rate): share * value})
    return _sum(terms)


def _mapped(form: Form, change: Callable[[sp.Expr], sp.Expr]) -> Form:
    return {jet: change(value) for jet, value in form.items()}


def _scaled(form: Form, factor: sp.Expr) -> Form:
    return _mapped(form, lambda value: factor * value)


def _sum(forms: Iterable[Form]) -> Form:
    total: Form = {}
    for form in forms:
        for jet, value in form.items():
            total[jet] = total.get(jet, sp.S.Zero) + value
    return {jet: value for jet, value in total.items() if value != 0}
