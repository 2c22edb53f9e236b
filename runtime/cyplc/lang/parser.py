"""Tokens to syntax, through lark's LALR parser."""

from dataclasses import replace
from functools import cache
from importlib.resources import files
from typing import Any

from lark import Lark
from lark.lexer import Lexer as LarkLexer
from lark.lexer import PatternStr
from lark.parsers.lalr_analysis import Shift

from cyplc.diagnostics import Diagnostic, Source, Span
from cyplc.diagnostics.codes import language as codes
from cyplc.lang import limits, syntax
from cyplc.lang.builder import Builder
from cyplc.lang.lexer import END, Lexer, Token
from cyplc.lang.recovery import Recovery

# Working code uses these as names, so they are keywords only where the grammar can take them.
_SOFT = frozenset(
    {"ACTION", "AT", "CONFIGURATION", "F_EDGE", "FROM", "ON", "PERSISTENT", "POINTER", "R_EDGE"}
    | {"REFERENCE", "RESOURCE", "STEP", "TASK", "TRANSITION", "WITH", "CONTINUE", "AND", "OR", "XOR", "MOD"}
)
_OPERATORS = frozenset({"AND", "OR", "XOR", "MOD"})
_DEEPEST_STACK = 8 * limits.NESTING + limits.EXPRESSION_DEPTH


class _NoLexer(LarkLexer):
    """The tokens are fed one by one, so that errors can be repaired between them."""

    def __init__(self, configuration: object) -> None:
        pass

    def lex(self, *arguments: Any) -> Any:
        return iter(())


@cache
def _grammar() -> tuple[Lark, dict[str, str]]:
    text = files(__package__).joinpath("grammar.lark").read_text("utf-8")
    lark = Lark(text, parser="lalr", lexer=_NoLexer, transformer=Builder())
    return lark, {t.pattern.value: t.name for t in lark.terminals if isinstance(t.pattern, PatternStr)}


def keywords() -> frozenset[str]:
    """The words that cannot be names."""
    return frozenset(word for word in _grammar()[1] if word.isidentifier()) - (_SOFT - _OPERATORS)


def parse(source: Source, diagnostics: list[Diagnostic]) -> syntax.Body:
    """The file's declarations, with Damage in place of what could not be read."""
    tokens = Lexer(source, _grammar()[1], diagnostics).tokens()
    elements = Parser(tokens, diagnostics).run() if tokens else None
    return (syntax.Damage(Span(source, 0, 0)),) if elements is None else elements


class Parser:
    def __init__(self, tokens: list[Token], diagnostics: list[Diagnostic]) -> None:
        lark, self.terminals = _grammar()
        self.tokens = tokens
        self.diagnostics = diagnostics
        self._state: Any = lark.parse_interactive("").parser_state
        self._table = self._state.parse_conf.states
        self.states: list[int] = self._state.state_stack
        self.values: list[Any] = self._state.value_stack

    def run(self) -> syntax.Body | None:
        tokens, at, recovery = self.tokens, 0, Recovery(self)
        while True:
            token = tokens[at]
            if token.type in _SOFT:
                token = self._soften(at)
            if len(self.states) > _DEEPEST_STACK:
                self.diagnostics.append(Diagnostic(codes.LIMIT, token.span, "this is nested too deeply"))
                return None
            # lark reduces before it notices an error, so look first: a repair needs the stack as it was.
            action = self._table[self.states[-1]].get(token.type)
            if (
                action is None
                or token.type == "DAMAGE"
                or (action[0] is not Shift and not self.takes([token.type]))
            ):
                repaired = recovery.repair(at)
                if repaired is None:
                    return None
                at = repaired
            elif token.type == END:
                elements: syntax.Body = self._state.feed_token(token, True)
                return elements
            else:
                self.feed(token)
                at += 1

    def feed(self, token: Token) -> None:
        self._state.feed_token(token)

    def takes(self, terminals: list[str], depth: int | None = None) -> bool:
        """Whether the parser would take these terminals, were its stack cut to `depth`. Changes nothing."""
        table, states = self._table, self.states
        kept = len(states) if depth is None else depth
        pushed: list[int] = []
        state = states[kept - 1]
        for done, terminal in enumerate(terminals):
            while True:
                action = table[state].get(terminal)
                if action is None and done and terminal in _SOFT:
                    terminal, action = "NAME", table[state].get("NAME")  # noqa: PLW2901
                if action is None:
                    return False
                if action[0] is Shift:
                    pushed.append(state := action[1])
                    break
                rule = action[1]
                if rule.origin.name == "start":
                    return True
                left = len(pushed) - len(rule.expansion)
                kept += min(left, 0)
                del pushed[max(left, 0) :]
                pushed.append(state := table[pushed[-1] if pushed else states[kept - 1]][rule.origin.name][1])
        return True

    def _soften(self, at: int) -> Token:
        token, following = self.tokens[at], self.tokens[at + 1]
        if token.type in _OPERATORS:
            is_name = following.text == "(" and not self.takes([token.type])
        else:
            is_name = not self.takes([token.type, following.type]) and self.takes(["NAME"])
        return replace(token, type="NAME") if is_name else token
