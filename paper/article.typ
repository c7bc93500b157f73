// The pages of both PDFs. The workflow defines `about` (metadata.yaml), `name`, `title` and `body`.

#set document(
  title: title,
  author: about.authors,
  description: about.abstract,
  keywords: about.keywords,
  date: none, // so that a second build gives the same bytes
)
#set page(paper: "a4", margin: (x: 2.3cm, y: 2.4cm), numbering: "1")
#set text(font: "Libertinus Serif", size: 10.5pt, lang: "en", region: "gb")
#set par(justify: true)
#set sub(typographic: false)
#set super(typographic: false)
#set table(
  align: left,
  inset: (x: 5pt, y: 4pt),
  stroke: (_, y) => (bottom: if y == 0 { 0.8pt } else { 0.3pt + gray }),
)
#show table: set text(size: 8.5pt)
#show table: set par(justify: false)
#show table: it => block(breakable: it.children.len() > 150, width: 100%, align(center, it))
#set figure(numbering: none)
#show figure: set block(above: 1.4em, below: 1.4em)
#set image(width: 84%)
#show figure.caption: set align(left)
#show heading.where(level: 1): set text(size: 12.5pt)
#show heading.where(level: 2): set text(size: 11pt)
#show link: set text(fill: rgb("#0b4f8a"))

#align(center)[
  #set par(justify: false)
  #text(size: 15pt, weight: "bold", title)

  #about.authors.join(", ")
]

#if name == "article" {
  block(inset: (x: 1cm, y: 0.3cm), text(size: 9.5pt)[
    *Abstract.* #about.abstract

    *Keywords:* #about.keywords.join(", "). \
    *A replication of:* #about.replicated_work.authors, _#(about.replicated_work.title)_,
    #link(about.replicated_work.url). \
    *Supplement:* #link("supplement.pdf"), beside this file. \
    *Code:* #about.code. *Licence:* #about.licence.
  ])
}

#body
