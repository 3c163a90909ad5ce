-- In a handout or a notebook, a link to something that stayed in the book becomes plain text.

function Pandoc(doc)
  local present = {}
  local function note(item) present["#" .. item.identifier] = true end
  doc:walk({ Header = note, Div = note, Span = note })
  return doc:walk({
    Link = function(link)
      if not link.target:match("^#") or present[link.target] then return nil end
      local numbered = link.classes:includes("reference") and pandoc.utils.stringify(link):match("\u{a0}")
      return link.content .. pandoc.Inlines(numbered and " of the book" or "")
    end,
  })
end
