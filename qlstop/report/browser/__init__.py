"""The tree browser: one page that shows every tree of a policy, and the way of a path through it.

`content.py` says what the page holds, and `page.py` joins that to the style and the scripts.
"""
