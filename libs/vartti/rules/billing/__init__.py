"""The rules of customers' monthly bills. `charges` declares each charge with its formula.

Start there, then read `kernel`, which applies them to a bucket. `units` explains the integers. The rules cite:
- *the spot terms*: Vaasan Sähkö's terms for its spot contract (Pörssisähkö);
- *the purchase terms*: terms for advance purchases on a spot contract, for consumers and then for businesses;
- *the network guide*: Sähköjakelupalvelutuotteiden maksukomponenttien määräytymisperusteiden tarkentava soveltamisohje.
"""
