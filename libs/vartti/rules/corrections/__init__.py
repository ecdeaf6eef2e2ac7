"""The rules of correcting customers' bills. Start at `grounds`, which says who corrects what.

`differences` prices the changes, `postings` takes off what earlier runs posted, and `notices` tells the customer of
`errors`. `background` finds what a correction builds on, and `by_charge` splits it as its bill was.
*The guideline* is Finnish Energy's guideline on handling imbalance errors (tasevirheiden käsittely).
"""
