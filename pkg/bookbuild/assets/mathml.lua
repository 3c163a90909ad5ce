-- Writes the mathematics as MathML, with the spacing that TeX would give and browsers do not.
-- Quarto and the Pandoc path both apply it, last.

local APPLY = "<mo>&#8289;</mo></mrow>" -- closes the name of a function, such as log
local THIN = '<mspace width="0.17em"></mspace>'

local function mend(text)
  return (
    text
      -- After a closing bar, Pandoc takes a binary operator for a sign.
      :gsub("(|</mo>)<mi>([−+])</mi>", '%1<mo form="infix">%2</mo>')
      -- An operator that opens a column of aligned equations is still binary.
      :gsub("(<mtd[^>]*left[^>]*>)<mo>", '%1<mo form="infix">')
      -- A function's name stands apart from a factor before it, and from a bare argument.
      :gsub('(</m[^o]%a*><mrow>)(<mi mathvariant="normal">%a+</mi>' .. APPLY .. ")", "%1" .. THIN .. "%2")
      :gsub(APPLY .. "(<[^>]*><?[^>]*>)", function(next)
        if next:match("^</") or next:match('form="prefix"') then return nil end
        return THIN .. "</mrow>" .. next
      end)
  )
end

function Math(math)
  local options = { html_math_method = "mathml", wrap_text = "none" }
  local text = pandoc.write(pandoc.Pandoc(pandoc.Plain(math)), "html", options)
  if not text:match("^<math") then error("This is not mathematics that Pandoc knows: " .. math.text) end
  return pandoc.RawInline("html", mend(text))
end
