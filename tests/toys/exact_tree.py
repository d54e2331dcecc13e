"""A MemoryNote under a CoinModel, by visiting every path. It uses nothing of qlstop's."""


def note_value(model, note, may_stop=True):
    def waiting(year, spot, rate, missed):
        branches = model.branches(spot, rate)
        return sum(arriving(year + 1, *each, missed) for each in branches) / 4 / (1 + rate)

    def arriving(year, spot, rate, missed):
        cash = note.coupon * (missed + 1) if spot > note.trigger else 0
        if year == note.years:
            return cash + min(spot, 100)
        if spot > note.autocall:
            return cash + 100
        held = waiting(year, spot, rate, 0 if cash else missed + 1)
        if not may_stop:
            return cash + held
        return cash + (min(held, 100) if note.issuers else max(held, 90))

    return waiting(0, model.spot, model.rate, 0)
