"""The bridge equation, which nowcasts a series from indicators that come out sooner."""
