"""A follower run over a price history, and how that is shown."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from qlstop.numerics.arrays import Doubles
from qlstop.numerics.workers import Progress
from qlstop_sklearn._retraining.follower import Decision, Follower

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Replay:
    prices: Any  # a DataFrame from day 0, to the horizon or the file's end
    rewards: Doubles
    decisions: list[Decision]
    horizon: int

    @staticmethod
    def run(
        follower: Follower, prices: Any, start: int, horizon: int, progress: Progress
    ) -> "Replay":
        window = prices.iloc[start : start + horizon + 1]
        decisions = [follower.start(prices.iloc[: start + 1])]
        for day, row in enumerate(window.to_numpy()[1:]):
            if decisions[-1].stop:
                break
            progress("follow", day / horizon)
            decisions.append(follower.observe(row))
        return Replay(window, follower.rewards(window), decisions, horizon)

    def _date(self, day: int) -> str:
        return f"{self.prices.index[day]:%Y-%m-%d}"

    def to_dict(self) -> dict[str, Any]:
        last, complete = self.decisions[-1], len(self.rewards) > self.horizon
        days = [
            {
                "date": self._date(each.day),
                "prices": self.prices.iloc[each.day].tolist(),
                **vars(each),
            }
            for each in self.decisions
        ]
        return {
            "columns": list(self.prices.columns),
            "decisions": days,
            "stopped": last.stop,
            "reward": last.reward if last.stop else None,
            "hold_to_end": float(self.rewards[-1]) if complete else None,
            "hindsight": float(self.rewards.max()),
        }

    def lines(self) -> list[str]:
        lines = [f"{'day':>4}  {'date':10}  {'reward':>10}  decision  reason"]
        for each in self.decisions:
            action, refit = "stop" if each.stop else "continue", "refitted; " * each.retrained
            lines.append(
                f"{each.day:4}  {self._date(each.day)}  {each.reward:10.4f}  {action:8}  "
                f"{refit}{each.reason}"
            )
        return lines

    def outcome(self) -> list[tuple[str, str]]:
        last, end, best = self.decisions[-1], len(self.rewards) - 1, int(self.rewards.argmax())
        so_far = "" if end == self.horizon else " so far"
        first = (
            "Today's decision",
            f"continue, with {self.horizon - end} days left on {self._date(end)}",
        )
        if last.stop:
            label = "Today's decision" if so_far and last.day == end else "Reward taken"
            first = label, f"stop for {last.reward:.4f} on {self._date(last.day)}"
        return [
            first,
            (f"Holding to the end{so_far}", f"{self.rewards[end]:.4f} on {self._date(end)}"),
            (f"Hindsight{so_far}", f"{self.rewards[best]:.4f} on {self._date(best)}"),
        ]

    def figure(self) -> "Figure":
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        from qlstop.report.canvas import CONTINUE, FAINT, INK, STOP, as_written, canvas

        figure, (left, right) = canvas(10, 3.6, 2)
        days, last = self.prices.index, self.decisions[-1]
        lines = left.plot(days, self.prices.to_numpy(), linewidth=1.2)
        as_written(*left.legend(lines[:8], self.prices.columns[:8], frameon=False).get_texts())
        right.plot(days, self.rewards, color=CONTINUE)
        marks = [("hindsight", int(self.rewards.argmax()), "*", INK), ("the end", -1, "s", FAINT)]
        for label, day, marker, colour in [
            *marks,
            ("taken" if last.stop else "today", last.day, "o", STOP),
        ]:
            right.plot(
                days[day], self.rewards[day], marker, color=colour, label=label, markersize=8
            )
        right.legend(frameon=False)
        for axes, title in (left, "Prices"), (right, "Reward on offer"):
            axes.set_title(title, size=11)
            axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=1, maxticks=8))
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        return figure
