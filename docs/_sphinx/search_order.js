// The order of search results. Sphinx takes all weights from here, and these are its defaults,
// except that `score` puts a heading that matches first, and the glossary's before the others.
var Scorer = {
  score: ([page, , anchor, , score]) => score + (anchor ? (page === "glossary" ? 20 : 10) : 0),
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
};
