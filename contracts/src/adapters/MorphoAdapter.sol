// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {atLeastZero, IDebtAdapter, isTrial, netOf} from "./IAdapter.sol";

interface IMorphoPositions {
    function position(bytes32 id, address account)
        external
        view
        returns (uint256 supplyShares, uint128 borrowShares, uint128 collateral);

    function idToMarketParams(bytes32 id)
        external
        view
        returns (address loanToken, address collateralToken, address oracle, address irm, uint256 lltv);
}

interface IMorphoTotals {
    function market(bytes32 id)
        external
        view
        returns (uint128 supplyAssets, uint128 supplyShares, uint128 borrowAssets, uint128 borrowShares);
}

/// @notice Counts all that an account has and owes of one token in one Morpho Blue market.
abstract contract MorphoMarket is IDebtAdapter {
    /// @dev Morpho's own offsets, in every conversion of shares.
    uint256 private constant VIRTUAL_ASSETS = 1;
    uint256 private constant VIRTUAL_SHARES = 1e6;

    address public immutable token;
    address public immutable source;
    bytes32 public immutable market;
    bool private immutable isCollateral;
    bool private immutable isLent;

    error UnknownMarket(bytes32 id);

    constructor(IMorphoPositions morpho, bytes32 id, bool ofLoanToken) {
        (address loanToken, address collateralToken,,,) = morpho.idToMarketParams(id);
        token = ofLoanToken ? loanToken : collateralToken;
        require(token != address(0), UnknownMarket(id));
        source = address(morpho);
        market = id;
        (isCollateral, isLent) = (token == collateralToken, token == loanToken);
        // Two adapters for one market would subtract its debt twice.
        require(!(ofLoanToken && isCollateral), UnknownMarket(id));
    }

    function balanceOf(address account) external view returns (uint256 collateral) {
        return atLeastZero(netBalanceOf(account));
    }

    /// @dev Interest counts as far as Morpho has booked it, so no rate model is asked. Collateral is exact.
    function netBalanceOf(address account) public view returns (int256 net) {
        (uint256 supplied, uint256 borrowed, uint128 collateral) = IMorphoPositions(source).position(market, account);
        if (isCollateral) net = int256(uint256(collateral));
        if (!isLent || supplied == 0 && borrowed == 0 && !isTrial(account)) return net;
        (uint256 supplyAssets, uint256 supplyShares, uint256 borrowAssets, uint256 borrowShares) =
            IMorphoTotals(source).market(market);
        net += netOf(
            Math.mulDiv(supplied, supplyAssets + VIRTUAL_ASSETS, supplyShares + VIRTUAL_SHARES),
            Math.ceilDiv(borrowed * (borrowAssets + VIRTUAL_ASSETS), borrowShares + VIRTUAL_SHARES)
        );
    }

    function countsDebt() external view returns (bytes4) {
        return isLent ? this.countsDebt.selector : bytes4(0);
    }
}

/// @notice For a market that takes the token as collateral, whether or not it also lends it.
contract MorphoAdapter is MorphoMarket {
    constructor(IMorphoPositions morpho, bytes32 id) MorphoMarket(morpho, id, false) {}
}

/// @notice For a market that lends the token against something else.
contract MorphoLoanAdapter is MorphoMarket {
    constructor(IMorphoPositions morpho, bytes32 id) MorphoMarket(morpho, id, true) {}
}
