"""The rules, as plain functions and as kernels that each take a bucket of points' days. NumPy and PyArrow, no Spark.

Start at `settlement/owed.py`. Vartti's own choices are listed in docs/rules.md and docs/billing.md. Sources are cited
by a short title and a section:

- guideline: Finnish Energy's guideline on handling imbalance errors (tasevirheiden käsittely)
- decree 767/2021: the government decree on the settlement and metering of electricity deliveries
- community terms: Energiayhteisön hyvityslaskentapalvelun palvelukuvaus ja sopimusehdot
- purchase terms: the terms for advance purchases on a spot contract, numbered alike for consumers and businesses
- spot terms: Vaasan Sähkö's terms for its spot contract (Pörssisähkö), which have no sections
- tariff guide: Sähköjakelupalvelutuotteiden maksukomponenttien määräytymisperusteiden tarkentava soveltamisohje
"""
