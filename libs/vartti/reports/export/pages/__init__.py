"""The HTML pages: a party's `statement`, and a `customer`'s bills or notices. Their texts are in `../templates`."""
